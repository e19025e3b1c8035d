"""The other end of a link: plays a recording as a device would send it, faults and all."""
