"""Small controllers for one plant or many, by descent on the closed loop itself.

`shaping` and `shrinking` pose their problem as a working loop with a goal (`goals`), and give the
controller a form (`structures`, `pid`). `tune` descends from the `starts`, and `check` judges the
result on the plants as given. `certified` is the paper's own route, through a reduced model.
"""
