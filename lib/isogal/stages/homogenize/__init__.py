"""Rows to one frame, height system and gravity datum."""
