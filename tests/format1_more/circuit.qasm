OPENQASM 2.0;
include "qelib1.inc";
qreg q[3];
creg c[1];
gate pair(t) a,b { ry(t) a; cx a,b; }
pair(1.1) q[2],q[1];
u3(0.9,0.2,-0.4) q[0];
cx q[0],q[1];
measure q[1] -> c[0];
cry(0.7) q[2],q[0];
