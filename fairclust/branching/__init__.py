"""Refuting a guess case by case, where one LP does not."""
