"""The user's data: frames, values, groups, calendars and missing rows."""
