"""The state that a user intended, in whichever form a computation needs. Start at ``target.py``."""
