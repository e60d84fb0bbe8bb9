# Builds the stand-ins into the working directory. scripts/stand-ins runs it.

VPATH := $(dir $(lastword $(MAKEFILE_LIST)))
CXXFLAGS := -std=c++17 -O3 -fPIC -fcx-limited-range -fno-trapping-math -ffinite-math-only -fno-signed-zeros -Wall -Wextra

all: libhackrf.so.0 usrp.so check-links

%.o: %.cpp air.hpp links.hpp
	$(CXX) $(CXXFLAGS) -c $< -o $@

libhackrf.so.0: libhackrf.o air.o links.o
	$(CXX) -shared -pthread -Wl,-soname,$@ $^ -o $@

usrp.so: usrp.o air.o links.o
	$(CXX) -shared -pthread $^ -lSoapySDR -o $@

check-links: check_links.o air.o links.o
	$(CXX) -pthread $^ -o $@
