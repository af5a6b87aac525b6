"""Parameters from recordings of a motion, by multiple shooting."""
