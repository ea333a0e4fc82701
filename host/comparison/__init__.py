"""Several designs on one recording: what each finds, and what it costs."""
