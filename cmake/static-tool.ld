/* Only a debugger reads these, and a program that aborts on a panic never unwinds. */
SECTIONS { /DISCARD/ : { *(.pdr) *(.eh_frame) } } INSERT AFTER .text;
