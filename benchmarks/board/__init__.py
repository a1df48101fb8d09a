"""Scoring agents into rows, and rows into boards and reports."""
