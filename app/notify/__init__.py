"""Who is told of what, by webhook or mail. docs/notifications.md describes it.

`announcing` turns what was written into messages, and `delivering` sends them.
"""
