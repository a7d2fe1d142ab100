/* A Modbus controller on libmodbus: `plc tcp PORT` or `plc rtu DEVICE`. It prints "ready" once it serves.
 *
 * Each table has the addresses 0-99. Holding 0-1 hold 140.25 as a float, high word first, input 10 holds 6265, and
 * discrete input 9 is on.
 */
#include <modbus.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/select.h>
#include <unistd.h>

static int answer(modbus_t *link, modbus_mapping_t *registers)
{
    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    int length = modbus_receive(link, request);
    return length > 0 ? modbus_reply(link, request, length, registers) : length;
}

static void serve_tcp(modbus_t *link, int listener, modbus_mapping_t *registers)
{
    fd_set open;
    FD_ZERO(&open);
    FD_SET(listener, &open);
    for (fd_set ready = open; select(FD_SETSIZE, &ready, NULL, NULL, NULL) >= 0; ready = open) {
        for (int socket = 0; socket < FD_SETSIZE; socket++) {
            if (!FD_ISSET(socket, &ready))
                continue;
            if (socket == listener) {
                int client = modbus_tcp_accept(link, &listener);
                if (client >= 0)
                    FD_SET(client, &open);
            } else if (modbus_set_socket(link, socket) < 0 || answer(link, registers) < 0) {
                close(socket);
                FD_CLR(socket, &open);
            }
        }
    }
}

int main(int count, char **arguments)
{
    if (count != 3)
        return 2;
    signal(SIGPIPE, SIG_IGN);
    modbus_mapping_t *registers = modbus_mapping_new(100, 100, 100, 100);
    registers->tab_registers[0] = 0x430C;
    registers->tab_registers[1] = 0x4000;
    registers->tab_input_registers[10] = 6265;
    registers->tab_input_bits[9] = 1;

    int is_tcp = strcmp(arguments[1], "tcp") == 0;
    modbus_t *link = is_tcp ? modbus_new_tcp("127.0.0.1", atoi(arguments[2]))
                            : modbus_new_rtu(arguments[2], 19200, 'N', 8, 1);
    modbus_set_slave(link, 1);
    int opened = is_tcp ? modbus_tcp_listen(link, 5) : modbus_connect(link);
    if (opened < 0) {
        perror(arguments[2]);
        return 1;
    }
    puts("ready");
    fflush(stdout);
    if (is_tcp)
        serve_tcp(link, opened, registers);
    else
        for (;;)
            answer(link, registers);
    return 1;
}
