"""The wide layout: times in columns' names, the series they form, and visits from those."""
