/* Jump tables are relative to the value of gp in this section, which a partial link would otherwise collect as garbage. */
SECTIONS { .reginfo : { KEEP(*(.reginfo)) } .MIPS.options : { KEEP(*(.MIPS.options)) } }
