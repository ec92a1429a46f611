/* Start-up, faults and semihosting on RISC-V. */
#include "board.h"

/* The emulator knows the call by its three instructions, which must be uncompressed and on one page. */
__asm__(".pushsection .text.qc_semihost, \"ax\"\n"
        ".globl qc_semihost\n"
        ".balign 16\n"
        ".option push\n"
        ".option norvc\n"
        "qc_semihost:\n"
        "  slli zero, zero, 0x1f\n"
        "  ebreak\n"
        "  srai zero, zero, 7\n"
        "  ret\n"
        ".option pop\n"
        ".popsection");

/* The board starts at the first address of its memory. */
__asm__(".pushsection .vectors, \"ax\"\n"
        ".globl qc_reset\n"
        ".option push\n"
        ".option arch, +zicsr\n"
        "qc_reset:\n"
        "  la sp, qc_stack_top\n"
        "  la t0, qc_trap\n"
        "  csrw mtvec, t0\n"
        "  tail qc_start\n"
        ".balign 4\n"
        "qc_trap:\n"
        "  csrr a0, mepc\n"
        "  csrr a1, mcause\n"
        "  tail qc_report_fault\n"
        ".option pop\n"
        ".popsection");
