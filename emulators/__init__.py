"""The devices that come with navhil. The rig finds them through the navhil.emulators entry point."""
