"""Alarm tones and the QRS beep. There is no Qt here, so a stalled window delays no sound."""
