"""The harness: intervals, run control, verdicts, sweeps, sizing, studies and reports."""
