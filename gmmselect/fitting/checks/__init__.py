"""What a fit refuses and warns of. `decision.py` lists the checks of a finished one."""
