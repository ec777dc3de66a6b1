"""The colours that all figures share."""

FIT, ALARM, GUIDE = "#0f62fe", "#da1e28", "#6f6f6f"
