function mpc = three_bus
% A made-up triangle of equal lines. The line from 10 to 30 limits the cheap generator.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	10	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	20	2	0	0	0	0	1	1	0	230	1	1.1	0.9;
	30	1	90	20	0	0	1	1	0	230	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	10	0	0	50	-50	1	100	1	200	0;
	20	0	0	50	-50	1	100	1	200	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	10	20	0.01	0.1	0	0	0	0	0	0	1	-360	360;
	20	30	0.01	0.1	0	0	0	0	0	0	1	-360	360;
	10	30	0.01	0.1	0	50	0	0	0	0	1	-360	360;
];

%	model	startup	shutdown	n	c1	c0
mpc.gencost = [
	2	0	0	2	10	0;
	2	0	0	2	40	0;
];
