"""Tests and confidence sets that hold however weakly the target is identified."""
