// Drives one chip model from lines of "picoseconds cs_n sclk mosi", and prints MISO just before each.
#include <cstdio>
#include <cstdlib>

#include "rhd2000.h"

int main(int, char** argv) {
  Rhd2000 chip(atoi(argv[1]), 0, 1);
  chip.input = [](int amplifier, int64_t sweep, Rhd2000::Time) { return int16_t(-100 * amplifier - sweep); };
  chip.violation = [](const std::string& rule, Rhd2000::Time) { fprintf(stderr, "%s\n", rule.c_str()); };
  long long now;
  for (int cs_n, sclk, mosi; scanf("%lld %d %d %d", &now, &cs_n, &sclk, &mosi) == 4;) {
    printf("%d", chip.miso(now));
    chip.drive(now, cs_n, sclk, mosi);
  }
}
