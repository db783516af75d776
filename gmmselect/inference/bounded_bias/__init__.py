"""Inference when the suspect moments' bias is bounded."""
