"""Statements arranged for people to read: outlines, and OWL axioms on one line."""
