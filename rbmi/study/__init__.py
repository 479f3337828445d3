"""What a study asks for: its settings, and the scenarios that they expand to."""
