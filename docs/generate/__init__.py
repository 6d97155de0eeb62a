"""The generator of the manual's tables. `make docs` runs it.

A page marks a table with two comments, each alone on its line:

    <!-- generated: KIND ARGUMENT... NAME=VALUE... -->
    <!-- end generated -->

`KIND` names a module in `tables`. Its function `table` is called with the arguments, and returns the
Markdown that goes between the comments.
"""
