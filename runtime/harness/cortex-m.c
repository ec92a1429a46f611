/* Start-up, faults and semihosting on a Cortex-M. */
#include "board.h"

/* From the linker script. */
extern uint32_t qc_stack_top[];

#define CCR (*(volatile uint32_t *)0xE000ED14u)
#define CFSR (*(volatile uint32_t *)0xE000ED28u)
#define CPACR (*(volatile uint32_t *)0xE000ED88u)
#define CCR_TRAP_UNALIGNED (1u << 3)
#define CPACR_FPU_ACCESS (0xFu << 20)

enum { FRAME_PC = 6 };

uint32_t qc_semihost(uint32_t operation, const uint32_t *block) {
  register uint32_t result __asm__("r0") = operation;
  register const uint32_t *parameters __asm__("r1") = block;
  __asm__ volatile("bkpt #0xAB" : "+r"(result) : "r"(parameters) : "memory");
  return result;
}

__attribute__((used)) void qc_read_fault(const uint32_t *frame) { qc_report_fault(frame[FRAME_PC], CFSR); }

__attribute__((naked)) static void fault(void) { __asm__("mov r0, sp\n\tbl qc_read_fault"); }

void qc_reset(void) {
#ifdef __ARM_FP
  CPACR |= CPACR_FPU_ACCESS;
#endif
#ifndef __ARM_FEATURE_UNALIGNED
  /* The board's core may be more lenient than the one that the code is built for. */
  CCR |= CCR_TRAP_UNALIGNED;
#endif
  __asm__ volatile("dsb\n\tisb" ::: "memory");
  qc_start();
}

/* Faults that are not enabled escalate to HardFault, so the table ends there. */
__attribute__((used, section(".vectors"))) static const struct {
  uint32_t *stack;
  void (*reset)(void);
  void (*non_maskable_interrupt)(void);
  void (*hard_fault)(void);
} vectors = {qc_stack_top, qc_reset, fault, fault};
