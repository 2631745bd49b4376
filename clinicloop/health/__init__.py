"""Is the loop healthy?"""
