// Sends two PulseSensors at 500 Hz with a microsecond clock, at 250000 baud.
//
// Each line is T<micros>,<A0>,<A1>*<checksum>, with L in place of T while the LED is on.
// The checksum is the sum of the bytes between the letter and the star, modulo 256, in hex.
//
// The LED gives a few sync flashes after every reset. Send f for more of them, s for the
// 250 Hz flicker that `pulselag shutter` needs, and x to turn the LED off.

const uint8_t SENSOR_PINS[] = {A0, A1};  // up to four fit the baud rate
const uint8_t LED_PIN = LED_BUILTIN;
const uint32_t PERIOD_US = 2000;
// In samples. The gaps all differ, so the flashes line up with a video in only one way.
const uint16_t FLASH_STARTS[] = {500, 853, 1414, 1828, 2531};
const uint16_t FLASH_LENGTH = 100;
const uint16_t FLASHES_OVER = 3000;

uint32_t dueUs;
uint16_t flashTick = 0;
bool flickering = false;
bool ledOn = false;

void setup() {
  pinMode(LED_PIN, OUTPUT);
  Serial.begin(250000);
  dueUs = micros();
}

void obeyCommand() {
  int command = Serial.read();
  if (command == 'f' || command == 's' || command == 'x') {
    flickering = command == 's';
    flashTick = command == 'f' ? 0 : FLASHES_OVER;
  }
}

void updateLed() {
  bool flashing = false;
  for (uint16_t start : FLASH_STARTS) {
    flashing |= flashTick >= start && flashTick < start + FLASH_LENGTH;
  }
  if (flashTick < FLASHES_OVER) flashTick++;
  ledOn = flickering ? !ledOn : flashing;
  digitalWrite(LED_PIN, ledOn);
}

void loop() {
  if ((int32_t)(micros() - dueUs) < 0) return;  // signed, so that it survives the clock's wrap
  updateLed();
  uint32_t nowUs = micros();
  dueUs = nowUs - dueUs < PERIOD_US ? dueUs + PERIOD_US : nowUs + PERIOD_US;

  int readings[sizeof SENSOR_PINS];
  for (uint8_t i = 0; i < sizeof SENSOR_PINS; i++) readings[i] = analogRead(SENSOR_PINS[i]);

  char line[72];
  char *end = line + sprintf(line, "%c%lu", ledOn ? 'L' : 'T', (unsigned long)nowUs);
  for (int reading : readings) end += sprintf(end, ",%d", reading);
  uint8_t checksum = 0;
  for (char *at = line + 1; at < end; at++) checksum += *at;
  sprintf(end, "*%02X", checksum);
  Serial.println(line);
  obeyCommand();
}
