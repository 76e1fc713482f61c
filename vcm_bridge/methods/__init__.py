"""What a method is, and how a name and options become one."""
