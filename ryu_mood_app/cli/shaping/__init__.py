"""What `tc` shapes on this machine, for `moodctl capacity detect`. It only reads. Start at survey.py."""
