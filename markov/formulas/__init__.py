"""Formulas as Excel spells them: the parser, the tree, the functions and look-up tables."""
