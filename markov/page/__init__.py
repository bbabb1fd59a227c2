"""The page in the browser, served from this machine.

`watching.py` follows the workbook, `what_if.py` answers with changes on top of it, and `jobs.py` runs the
analyses. `server.py` joins them to the scripts in `static/`, which only draw what they are sent.
"""
