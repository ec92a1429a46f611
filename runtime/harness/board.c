/* The platform of a bare board under an emulator: memory, faults, and files by semihosting. */
#include "board.h"

/* From the linker script. */
extern uint32_t qc_data_image[], qc_data_start[], qc_data_end[], qc_bss_start[], qc_bss_end[];
extern uint8_t qc_heap_start[], qc_heap_end[];
extern volatile uint32_t qc_clock;

enum { SYS_OPEN = 0x01, SYS_WRITE = 0x05, SYS_READ = 0x06, SYS_EXIT_EXTENDED = 0x20 };
enum { MODE_READ_BINARY = 1, MODE_WRITE_BINARY = 5 };
enum { APPLICATION_EXIT = 0x20026 };

#define WATCHED_STACK_WORDS 16384
#define UNTOUCHED 0x5AFE57ACu

static uint32_t samples;
static uint32_t results;
static uint8_t *heap = qc_heap_start;

static uint32_t semihost(uint32_t operation, uint32_t first, uint32_t second, uint32_t third) {
  const uint32_t block[3] = {first, second, third};
  return qc_semihost(operation, block);
}

void qc_exit(int status) { semihost(SYS_EXIT_EXTENDED, APPLICATION_EXIT, (uint32_t)status, 0); }

static uint32_t open_file(const char *name, uint32_t mode) {
  uint32_t length = 0;
  while (name[length]) length++;
  const uint32_t handle = semihost(SYS_OPEN, (uint32_t)name, mode, length);
  if (handle == UINT32_MAX) qc_exit(QC_EXIT_FILE);
  return handle;
}

int qc_read(void *data, size_t bytes) { return semihost(SYS_READ, samples, (uint32_t)data, bytes) == 0; }

void qc_write(const void *data, size_t bytes) {
  if (semihost(SYS_WRITE, results, (uint32_t)data, bytes) != 0) qc_exit(QC_EXIT_FILE);
}

void *qc_allocate(size_t bytes) {
  uint8_t *data = heap;
  if (bytes > (size_t)(qc_heap_end - heap)) qc_exit(QC_EXIT_MEMORY);
  heap += (bytes + 7u) & ~7u;
  return data;
}

/* Marks the stack below this frame, and looks afterwards for the lowest word that changed. */
void qc_observe(void *arena, void *const *ports, qc_readings *readings) {
  volatile uint32_t *top;
  __asm__ volatile(QC_MOVE " %0, sp" : "=r"(top));
  volatile uint32_t *lowest = top - WATCHED_STACK_WORDS;
  for (volatile uint32_t *word = lowest; word < top; word++) *word = UNTOUCHED;
  const uint32_t start = qc_clock;
  qc_infer(arena, ports);
  readings->ticks = qc_clock - start;
  while (lowest < top && *lowest == UNTOUCHED) lowest++;
  readings->stack_bytes = (uint32_t)(top - lowest) * sizeof *top;
}

/* Leaves the faulting address and the fault status in fault.bin. */
void qc_report_fault(uint32_t address, uint32_t status) {
  const uint32_t details[2] = {address, status};
  results = open_file("fault.bin", MODE_WRITE_BINARY);
  qc_write(details, sizeof details);
  qc_exit(QC_EXIT_FAULT);
}

void qc_start(void) {
  const uint32_t *image = qc_data_image;
  for (uint32_t *word = qc_data_start; word < qc_data_end; word++) *word = *image++;
  for (uint32_t *word = qc_bss_start; word < qc_bss_end; word++) *word = 0;

  samples = open_file("samples.bin", MODE_READ_BINARY);
  results = open_file("results.bin", MODE_WRITE_BINARY);
  qc_drive();
  qc_exit(0);
}
