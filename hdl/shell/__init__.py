"""What surrounds the core on a board: headstage, serial link and closed-loop pins. No vendor primitive."""
