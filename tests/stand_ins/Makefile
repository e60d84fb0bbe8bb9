# Builds the stand-ins into the working directory. scripts/stand-ins runs it.

VPATH := $(dir $(lastword $(MAKEFILE_LIST)))
CXXFLAGS := -std=c++17 -fPIC -O1 -Wall -Wextra
# Only what touches every sample is worth the optimiser's time.
FAST := -O3 -fcx-limited-range -fno-trapping-math -fno-math-errno -ffinite-math-only -fno-signed-zeros
air.o analog.o libhackrf.o rx_stream.o: CXXFLAGS += $(FAST)

SETUP := conditions.o directory.o links.o
AIR := $(SETUP) air.o analog.o losses.o

all: libhackrf.so.0 soapy.so check-setup

%.o: %.cpp $(wildcard $(VPATH)*.hpp) $(VPATH)Makefile
	$(CXX) $(CXXFLAGS) -c $< -o $@

libhackrf.so.0: libhackrf.o $(AIR)
	$(CXX) -shared -pthread -Wl,-soname,$@ $^ -o $@

soapy.so: board.o device.o discovery.o models.o real_uhd.o rx_stream.o tx_stream.o $(AIR)
	$(CXX) -shared -pthread $^ -lSoapySDR -ldl -o $@

check-setup: check_setup.o models.o $(SETUP)
	$(CXX) $^ -o $@
