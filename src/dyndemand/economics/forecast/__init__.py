"""Units, revenue and margin on the calendar, without and with a promotion."""
