"""D-TOUR: notice when in-hand turning goes wrong, and regrasp."""
