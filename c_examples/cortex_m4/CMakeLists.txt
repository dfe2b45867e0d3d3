# Needs cmake/toolchains/cortex-m4.cmake. The link fails if the relay outgrows 256 KiB of flash, or 80 KiB of data and
# 16 KiB of stack.
add_executable(relay relay.c board.c)
target_link_libraries(relay PRIVATE snc::snc)
target_link_options(relay PRIVATE -DPICOLIBC_INTEGER_PRINTF_SCANF
  LINKER:--defsym=__flash=0,--defsym=__flash_size=256K
  LINKER:--defsym=__ram=0x20000000,--defsym=__ram_size=96K,--defsym=__stack_size=16K
  -Tpicolibc.ld)
