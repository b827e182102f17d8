"""A result as one offline HTML file, in the order of the TARGET reporting guideline."""

from timezero.report.document import html, write

__all__ = ["html", "write"]
