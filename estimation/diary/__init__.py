"""What booking across days needs: when patients ask, for which days, and who drops out."""
