"""The sections of the settings that change no figure. Each is a class, in a file of its name."""
