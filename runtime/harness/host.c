/* The platform of a hosted C library. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "harness.h"

static FILE *samples;
static FILE *results;

/* Skips the handlers of exit(): memory lives as long as the process, which a leak checker would report. */
void qc_exit(int status) { _Exit(status); }

void *qc_allocate(size_t bytes) {
  void *data = malloc(bytes);
  if (!data) qc_exit(QC_EXIT_MEMORY);
  return data;
}

int qc_read(void *data, size_t bytes) { return fread(data, 1, bytes, samples) == bytes; }

void qc_write(const void *data, size_t bytes) {
  if (fwrite(data, 1, bytes, results) != bytes) qc_exit(QC_EXIT_FILE);
}

void qc_observe(void *arena, void *const *ports, qc_readings *readings) {
  const clock_t start = clock();
  qc_infer(arena, ports);
  readings->ticks = (uint32_t)((double)(clock() - start) * 1e6 / CLOCKS_PER_SEC + 0.5);
  readings->stack_bytes = 0;
}

int main(void) {
  samples = fopen("samples.bin", "rb");
  results = fopen("results.bin", "wb");
  if (!samples || !results) qc_exit(QC_EXIT_FILE);
  qc_drive();
  qc_exit(fclose(results) ? QC_EXIT_FILE : 0);
}
