"""This package loads users' own methods: functions in files, functions in memory, and files of estimates."""
