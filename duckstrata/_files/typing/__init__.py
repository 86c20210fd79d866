"""Decide what each column holds, from all of its values in all of the files, whatever their format.

`table` leads: it joins each column's parts, and takes it through the other modules. Nothing is dropped on a guess. A
doubt that could change a number is an error that names an option, and a lesser one is a note.
"""
