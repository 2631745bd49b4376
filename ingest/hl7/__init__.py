"""HL7 v2: its grammar, its scheduling messages, and MLLP, which carries them."""
