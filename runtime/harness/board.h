/* Joins what all emulated boards share to the start-up code of one architecture. */
#ifndef QC_BOARD_H
#define QC_BOARD_H

#include "harness.h"

#ifdef __riscv
#define QC_MOVE "mv"
#else
#define QC_MOVE "mov"
#endif

/* Shared. */
void qc_start(void);
void qc_report_fault(uint32_t address, uint32_t status);

/* The architecture's. */
void qc_reset(void);
uint32_t qc_semihost(uint32_t operation, const uint32_t *block);

#endif
