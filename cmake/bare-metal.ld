/* For the partial link. The C library of a bare-metal toolchain would otherwise add the script for a whole program. */
SECTIONS {}
