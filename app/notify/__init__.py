"""Notifications of changes by webhook or mail, and mails to confirm addresses or reset passwords.

`announce_job` makes messages from new writes, and `delivery_job` sends them. The manual is
docs/reference/notifications.md.
"""
