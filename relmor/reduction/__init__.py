"""`reduce`: what happens before and after a method runs."""
