"""What runs beside a radio: its requests, its limits and the supervisor."""
