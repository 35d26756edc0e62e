"""The committor of a jump process: solved for on listed states, or else learned."""
