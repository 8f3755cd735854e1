"""The one rule for time: alarms follow each channel's newest samples, whatever its clock says.

A step of a clock begins a new *stretch*. It follows the one before it, and is never read together with older samples
of the same times. `stretches` follows one channel's clock, `present` lays a patient's channels side by side, and
`overlaps` applies the rule to what is stored. None of them sees a clock, a database or the monitor.
"""
