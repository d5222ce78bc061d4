"""The names of a file's columns, without a judgement of what they hold."""

from flowgraph.tables.read import column_titles as column_titles
