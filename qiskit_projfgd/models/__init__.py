"""The kinds of state that can be fitted. ``protocol.py`` says what each must supply."""
