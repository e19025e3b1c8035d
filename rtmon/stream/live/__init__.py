"""What serial ports and brokers share: turning a sender's packets into an unbroken account of its samples."""
